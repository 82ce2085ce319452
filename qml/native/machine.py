"""LLVM IR as code that this process can call. The object code is kept on disk."""

import array
import ctypes
import hashlib
import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import llvmlite.binding as llvm
import numpy as np

from qml import store
from qml.native.emit import ENTRY, SCIPY_PREFIX, emit
from qml.native.functions import scipy_address
from qml.native.program import Program
from qml.native.scalar import Unsupported
from qml.native.schedule import LANES, Schedule

_LOCK = threading.Lock()
_HEADER = object.__basicsize__
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)  # frees the GIL

# Each call in the list is a function, n, a count and so many arrays. A null function ends the list.
# `ndarray.ctypes` would take longer than a short loop, so the addresses are read from the array
# objects. By NumPy's C ABI, the pointer to the data follows the object's header.
RUNNER = f"""
define void @ENTRY(ptr %list) nounwind {{
entry:
  br label %call
call:
  %head = phi ptr [%list, %entry], [%rest, %ready]
  %function = load ptr, ptr %head
  %done = icmp eq ptr %function, null
  br i1 %done, label %exit, label %begin
begin:
  %second = getelementptr i64, ptr %head, i64 1
  %n = load i64, ptr %second
  %third = getelementptr i64, ptr %head, i64 2
  %count = load i64, ptr %third
  %objects = getelementptr i64, ptr %head, i64 3
  %arrays = alloca ptr, i64 %count
  br label %loop
loop:
  %i = phi i64 [0, %begin], [%next, %loop]
  %item = getelementptr ptr, ptr %objects, i64 %i
  %object = load ptr, ptr %item
  %field = getelementptr i8, ptr %object, i64 {_HEADER}
  %data = load ptr, ptr %field
  %place = getelementptr ptr, ptr %arrays, i64 %i
  store ptr %data, ptr %place
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, %count
  br i1 %more, label %loop, label %ready
ready:
  call void %function(i64 %n, ptr %arrays)
  %rest = getelementptr ptr, ptr %objects, i64 %count
  br label %call
exit:
  ret void
}}"""
_ADDRESSES: dict[str, int] = {}


@dataclass(frozen=True)
class Code:
    """A loaded program.

    Attributes
    ----------
    symbol
        The name by which other machine code calls it. It is a digest of the code.
    scratch
        The length of the array that must follow the program's own.
    """

    symbol: str
    scratch: int


def compile_program(program: Program, arrays: int) -> Code:
    """Load the program, which reads and writes so many arrays. It is compiled if it is new."""
    _runner()  # it fails if no program could be run
    schedule = Schedule(program)
    return Code(_loaded(emit(schedule, arrays)), schedule.size + 2 * LANES)


class Calls:
    """Programs that run in turn, each for its n dates, without the GIL.

    The arrays must be C-ordered float64, of the shapes that the program was made for.
    """

    def __init__(self, calls: Sequence[tuple[Code, int, Sequence[np.ndarray]]]) -> None:
        self.calls = tuple(calls)
        words, self._held = [], []  # the arrays must live as long as their addresses
        for code, n, arrays in calls:
            self._held.append([*arrays, np.empty(code.scratch)])
            words += [_ADDRESSES[code.symbol], n, len(self._held[-1]), *map(id, self._held[-1])]
        self._list = array.array("q", [*words, 0])
        self.address = self._list.buffer_info()[0]

    def __call__(self) -> None:
        _runner()(self.address)


def foreign_code(address: int) -> Code:
    """A C function `void f(int64 n, double **arrays)`, which must outlive its calls."""
    _ADDRESSES[f"foreign_{address}"] = address
    return Code(f"foreign_{address}", 0)


def address_of(text: str) -> int:
    """Of the entry of this module, which is loaded if need be."""
    return _ADDRESSES[_loaded(text)]


@cache
def _runner() -> Callable[[int], None]:
    probe = np.empty(1)
    address = ctypes.c_void_p.from_address(id(probe) + _HEADER).value
    if ctypes.sizeof(ctypes.c_void_p) != 8 or address != probe.ctypes.data:
        raise Unsupported("this build of NumPy")
    return _SIGNATURE(address_of(RUNNER))


def _loaded(text: str) -> str:
    symbol = f"qml_{hashlib.sha256(text.encode()).hexdigest()[:32]}"
    with _LOCK:
        if symbol not in _ADDRESSES:
            _load(symbol, text.replace(f"@{ENTRY}", f"@{symbol}"))
    return symbol


def _load(symbol: str, text: str) -> None:
    engine, machine, description = _target()
    for name in set(re.findall(f"@{SCIPY_PREFIX}(\\w+)", text)):
        try:
            llvm.add_symbol(SCIPY_PREFIX + name, scipy_address(name))
        except LookupError:
            raise Unsupported(f"{name}, which this SciPy does not export") from None
    if (code := store.read(symbol, description)) is None:
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        store.write(code := machine.emit_object(module), symbol, description)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _ADDRESSES[symbol] = engine.get_function_address(symbol)
    llvm.add_symbol(symbol, _ADDRESSES[symbol])


@cache
def _target() -> tuple[llvm.ExecutionEngine, llvm.TargetMachine, str]:
    """The loader, the compiler, and all that the object code depends on beside its IR."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, processor = llvm.get_process_triple(), llvm.get_host_cpu_name()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not every system tells them
        features = ""
    target = llvm.Target.from_triple(triple)
    options = {"codemodel": "jitdefault", "jit": True, "opt": 2}
    options["reloc"] = "static" if target.name.startswith("x86") else "default"
    owned, machine = (target.create_target_machine(processor, features, **options) for _ in "ab")
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), owned)
    return engine, machine, f"{llvm.llvm_version_info} {triple} {processor} {features} {options}"
