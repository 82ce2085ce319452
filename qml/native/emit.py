"""A schedule as LLVM IR. The text holds numbers and generated names only.

Its entry is `void ENTRY(i64 n, double** arrays)`, and the last of the arrays is the scratch.
"""

import struct
from typing import cast

from qml.native.functions import LIBRARY
from qml.native.program import Cell, subject
from qml.native.scalar import FLAGS, Level, Scalar
from qml.native.schedule import LANES, Schedule, Stage

ENTRY = "ENTRY"
"""Stands for the entry's name, which is made from the finished text."""
SCIPY_PREFIX = "qml_scipy_"
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {"abs": "fabs", **{x: x for x in ("sqrt", "floor", "ceil", "trunc", "rint")}}
_HOT = f'noinline nounwind "min-legal-vector-width"="{64 * LANES}"'
_COLD = "noinline nounwind optnone"  # it runs once, so it is compiled the quick way

_COPY = """
define internal void @copy(ptr %to, i64 %a, ptr %from, i64 %b, i64 %n) noinline nounwind {
entry:
  br label %loop
loop:
  %i = phi i64 [0, %entry], [%next, %loop]
  %p = phi ptr [%to, %entry], [%p1, %loop]
  %q = phi ptr [%from, %entry], [%q1, %loop]
  %x = load double, ptr %q
  store double %x, ptr %p
  %p1 = getelementptr double, ptr %p, i64 %a
  %q1 = getelementptr double, ptr %q, i64 %b
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, %n
  br i1 %more, label %loop, label %exit
exit:
  ret void
}"""


class _Function:
    """The body of one function, which has the scratch as %s and a block's length as %size."""

    def __init__(self, schedule: Schedule, declarations: dict[str, None], lanes: int = 1) -> None:
        self.schedule, self.declarations, self.lanes = schedule, declarations, lanes
        self.real, self.flag = self.type_of("double"), self.type_of("i1")
        self.lines: list[str] = []
        self.values: dict[Scalar, str] = {}
        self.flags: dict[Scalar, str] = {}

    def type_of(self, element: str) -> str:
        return element if self.lanes == 1 else f"<{self.lanes} x {element}>"

    def let(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def at(self, base: str, offset: int | str) -> str:
        return self.let(f"getelementptr double, ptr {base}, i64 {offset}")

    def address(self, cell: Cell) -> str:
        """In the block that starts at the date %begin."""
        start = self.let(
            f"load ptr, ptr {self.let(f'getelementptr ptr, ptr %arrays, i64 {cell.array}')}"
        )
        for date, step in (("%begin", cell.stride), ("%n", cell.rows)):
            start = self.at(start, self.let(f"mul i64 {date}, {step}")) if step else start
        return self.at(start, cell.offset)

    def constant(self, number: float) -> str:
        text = f"0x{struct.pack('>d', number).hex().upper()}"
        return text if self.lanes == 1 else f"<{', '.join([f'double {text}'] * self.lanes)}>"

    def spread(self, element: str, value: str) -> str:
        if self.lanes == 1:
            return value
        kind = self.type_of(element)
        first = self.let(f"insertelement {kind} undef, {element} {value}, i32 0")
        mask = f"{self.type_of('i32')} zeroinitializer"
        return self.let(f"shufflevector {kind} {first}, {kind} undef, {mask}")

    def value(self, x: Scalar) -> str:
        if x not in self.values:
            if x.level == Level.CONSTANT:
                self.values[x] = self.constant(x.value)
            elif x in self.flags:
                self.values[x] = self.choose(self.flags[x], self.constant(1), self.constant(0))
            elif x.varies:
                row = self.at("%date", self.schedule.rows[x])
                self.values[x] = self.let(f"load {self.real}, ptr {row}, align 8")
            else:
                slot = self.at("%s", self.schedule.slots[x])
                self.values[x] = self.spread("double", self.let(f"load double, ptr {slot}"))
        return self.values[x]

    def truth(self, x: Scalar) -> str:
        if x not in self.flags:
            self.flags[x] = self.let(f"fcmp une {self.real} {self.value(x)}, {self.constant(0)}")
        return self.flags[x]

    def choose(self, flag: str, a: str, b: str) -> str:
        return self.let(f"select {self.flag} {flag}, {self.real} {a}, {self.real} {b}")

    def store(self, value: str, address: str) -> None:
        self.lines.append(f"store {self.real} {value}, ptr {address}, align 8")

    def compute(self, x: Scalar) -> None:
        """Evaluate x from its arguments, and leave it in the scratch if another stage reads it."""
        if x.op == "total":
            sums = self.at("%s", self.schedule.sums[x])
            old = self.let(f"load {self.real}, ptr {sums}, align 8")
            # The term is masked, since a masked store is very slow on some processors.
            term = self.choose("%inside", self.value(subject(x)), self.constant(0))
            return self.store(self.let(f"fadd {self.real} {old}, {term}"), sums)
        if x.op in FLAGS:
            self.flags[x] = self.let(self._test(x))
        elif x.op != "state":
            self.values[x] = self._number(x)
        places, base = (self.schedule.rows, "%date") if x.varies else (self.schedule.slots, "%s")
        if x in places:
            self.store(self.value(x), self.at(base, places[x]))

    def _test(self, x: Scalar) -> str:
        if x.op in _COMPARISONS:
            return f"fcmp {_COMPARISONS[x.op]} {self.real} {', '.join(map(self.value, x.args))}"
        if x.op == "not":
            return f"icmp eq {self.flag} {self.truth(x.args[0])}, zeroinitializer"
        return f"{x.op} {self.flag} {', '.join(map(self.truth, x.args))}"

    def _number(self, x: Scalar) -> str:
        if x.op == "load":
            return self.let(f"load double, ptr {self.address(cast(Cell, x.tag))}")
        if x.op == "select":
            return self.choose(self.truth(x.args[0]), *map(self.value, x.args[1:]))
        args, real = list(map(self.value, x.args)), self.real
        if x.op in _ARITHMETIC:
            return self.let(f"{_ARITHMETIC[x.op]} contract {real} {args[0]}, {args[1]}")
        if x.op == "neg":
            return self.let(f"fneg {real} {args[0]}")
        if x.op == "single":
            narrow = self.let(f"fptrunc {real} {args[0]} to {self.type_of('float')}")
            return self.let(f"fpext {self.type_of('float')} {narrow} to {real}")
        return args[0] if x.op == "stop" else self._call(x.op, [(real, arg) for arg in args])

    def _call(self, name: str, args: list[tuple[str, str]]) -> str:
        if name in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[name]}.{f'v{self.lanes}' if self.lanes > 1 else ''}f64"
        elif LIBRARY[name].is_scipy:
            name, args = SCIPY_PREFIX + name, [*args, ("i32", "0")]
        self.declarations[f"declare {self.real} @{name}({', '.join(t for t, _ in args)})"] = None
        return self.let(f"call {self.real} @{name}({', '.join(map(' '.join, args))})")


def emit(schedule: Schedule, arrays: int) -> str:
    """The module for a program that is given so many arrays, and then the scratch."""
    declarations = {"declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)": None}
    stages = [*schedule.before, *schedule.within, *schedule.after]
    parameters, functions, calls = "ptr %s, ptr %arrays, i64 %n, i64 %size", [_COPY], {}
    for i, stage in enumerate(stages):
        body = "\n".join(_stage(stage, schedule, declarations))
        attributes = _COLD if stage.kind == "once" else _HOT
        functions.append(f"define internal void @f{i}({parameters}) {attributes} {{\n{body}\n}}")
        size = "0" if stage.kind == "once" else "%size"
        calls[stage] = f"call void @f{i}({parameters.replace('%size', size)})"
    body = "\n".join(_driver(_Function(schedule, declarations), calls, arrays))
    functions.append(f"define void @{ENTRY}(i64 %n, ptr %arrays) {_COLD} {{\n{body}\n}}")
    return "\n".join([*declarations, *functions])


def _stage(stage: Stage, schedule: Schedule, declarations: dict[str, None]) -> list[str]:
    f = _Function(schedule, declarations, LANES if stage.kind == "vector" else 1)
    if stage.kind == "once":
        for node in stage.nodes:
            f.compute(node)
        return [*f.lines, "ret void"]
    states = schedule.states if stage.kind == "recursion" else []
    slots = [f.at("%s", schedule.slots[state.now]) for state in states]
    firsts = [f.let(f"load double, ptr {slot}") for slot in slots]
    f.lines += ["br label %loop", "loop:", "%i = phi i64 [0, %entry], [%next, %loop]"]
    phis = len(f.lines)
    f.values |= {state.now: f"%state{i}" for i, state in enumerate(states)}
    date = "%i"
    if states and schedule.program.is_backward:
        date = f.let(f"sub i64 {f.let('sub i64 %size, 1')}, %i")
    f.lines.append(f"%date = getelementptr double, ptr %s, i64 {date}")
    if f.lanes > 1:  # the last vector may reach past the block's end
        lanes = ", ".join(f"i64 {lane}" for lane in range(LANES))
        left = f.spread("i64", f.let("sub i64 %size, %i"))
        f.lines.append(f"%inside = icmp sgt {f.type_of('i64')} {left}, <{lanes}>")
    for node in stage.nodes:
        f.compute(node)
    nexts = [f.value(state.next) for state in states]
    f.lines += [f"%next = add i64 %i, {f.lanes}", "%more = icmp slt i64 %next, %size"]
    f.lines += ["br i1 %more, label %loop, label %exit", "exit:"]
    for value, slot in zip(nexts, slots, strict=True):
        f.store(value, slot)
    f.lines[phis:phis] = [
        f"%state{i} = phi double [{first}, %entry], [{later}, %loop]"
        for i, (first, later) in enumerate(zip(firsts, nexts, strict=True))
    ]
    return ["entry:", *f.lines, "ret void"]


def _driver(f: _Function, calls: dict[Stage, str], arrays: int) -> list[str]:
    """The stages before the loop, then those of each block, and then those after it."""
    schedule = f.schedule
    start = f.let(f"ptrtoint ptr {f.address(Cell(arrays, LANES - 1))} to i64")
    f.lines.append(f"%s = inttoptr i64 {f.let(f'and i64 {start}, {-8 * LANES}')} to ptr")
    f.declarations["declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)"] = None
    f.lines.append(f"call void @llvm.memset.p0.i64(ptr %s, i8 0, i64 {8 * schedule.size}, i1 0)")
    f.lines += [calls[stage] for stage in schedule.before]
    for state in schedule.states:
        f.store(f.value(state.initial), f.at("%s", schedule.slots[state.now]))
    if schedule.within or schedule.dated:
        _blocks(f, [calls[stage] for stage in schedule.within])
    for each, offset in schedule.sums.items():
        value = f.constant(0)
        for lane in range(LANES):
            part = f.let(f"load double, ptr {f.at('%s', offset + lane)}")
            value = f.let(f"fadd double {value}, {part}")
        f.store(value, f.at("%s", schedule.slots[each]))
    f.lines += [calls[stage] for stage in schedule.after]
    for cell, x in schedule.undated:
        f.store(f.value(x), f.address(cell))
    return ["entry:", *f.lines, "ret void"]


def _blocks(f: _Function, calls: list[str]) -> None:
    schedule, block = f.schedule, f.schedule.block
    f.lines += ["%any = icmp sgt i64 %n, 0", "br i1 %any, label %loop, label %exit", "loop:"]
    f.lines += ["%done = phi i64 [0, %entry], [%next, %loop]", "%left = sub i64 %n, %done"]
    f.lines.append(
        f"%size = select i1 {f.let(f'icmp slt i64 %left, {block}')}, i64 %left, i64 {block}"
    )
    begin = "sub i64 %left, %size" if schedule.program.is_backward else "add i64 %done, 0"
    f.lines += [f"%begin = {begin}", "%bytes = mul i64 %size, 8"]

    def copy(to: str, a: int, source: str, b: int) -> None:
        if a == b == 1:
            f.lines.append(
                f"call void @llvm.memcpy.p0.p0.i64(ptr {to}, ptr {source}, i64 %bytes, i1 0)"
            )
        else:
            f.lines.append(f"call void @copy(ptr {to}, i64 {a}, ptr {source}, i64 {b}, i64 %size)")

    for x in schedule.loads:
        cell = cast(Cell, x.tag)
        copy(f.at("%s", schedule.rows[x]), 1, f.address(cell), cell.stride)
    f.lines += calls
    for cell, x in schedule.dated:
        if x.level == Level.CONSTANT:
            f.store(f.value(x), source := f.at("%s", schedule.size))
        else:
            source = f.at("%s", (schedule.rows if x.varies else schedule.slots)[x])
        copy(f.address(cell), cell.stride, source, int(x.varies))
    f.lines += ["%next = add i64 %done, %size", "%more = icmp slt i64 %next, %n"]
    f.lines += ["br i1 %more, label %loop, label %exit", "exit:"]
