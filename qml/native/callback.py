"""A log density as C functions that a sampler's threads call with no Python in between."""

from collections.abc import Sequence

import numpy as np

from qml.native.chain import Workspace
from qml.native.machine import RUNNER, address_of

# `density(size, z, gradient, value, table)` returns 0, or 3 if a result is not finite. The table
# holds the address of the runner, of the centre, the basis and its transpose, and a count of the
# workspaces. Each has a flag while in use, and the addresses of its calls, x, value and gradient.
_DENSITY = """
define internal double @product(i64 %size, ptr %to, ptr %start, ptr %matrix, ptr %vector) {
entry:
  br label %row
row:
  %i = phi i64 [0, %entry], [%i1, %done]
  %check = phi double [0.0, %entry], [%check1, %done]
  %offset = mul i64 %i, %size
  %entries = getelementptr double, ptr %matrix, i64 %offset
  br label %column
column:
  %j = phi i64 [0, %row], [%j1, %column]
  %sum = phi double [0.0, %row], [%sum1, %column]
  %pa = getelementptr double, ptr %entries, i64 %j
  %a = load double, ptr %pa
  %pb = getelementptr double, ptr %vector, i64 %j
  %b = load double, ptr %pb
  %ab = fmul double %a, %b
  %sum1 = fadd double %sum, %ab
  %j1 = add i64 %j, 1
  %across = icmp slt i64 %j1, %size
  br i1 %across, label %column, label %done
done:
  %pfirst = getelementptr double, ptr %start, i64 %i
  %first = load double, ptr %pfirst
  %result = fadd double %first, %sum1
  %place = getelementptr double, ptr %to, i64 %i
  store double %result, ptr %place
  %zero = fmul double %result, 0.0
  %check1 = fadd double %check, %zero
  %i1 = add i64 %i, 1
  %down = icmp slt i64 %i1, %size
  br i1 %down, label %row, label %exit
exit:
  ret double %check1
}
define internal ptr @field(ptr %table, i64 %i) {
  %place = getelementptr ptr, ptr %table, i64 %i
  %address = load ptr, ptr %place
  ret ptr %address
}
define i64 @ENTRY(i64 %size, ptr %z, ptr %gradient, ptr %value, ptr %table) {
entry:
  %pcount = getelementptr i64, ptr %table, i64 4
  %count = load i64, ptr %pcount
  br label %seek
seek:
  %i = phi i64 [0, %entry], [%next, %seek]
  %i1 = add i64 %i, 1
  %next = urem i64 %i1, %count
  %own = getelementptr [5 x i64], ptr %table, i64 %i1
  %was = atomicrmw xchg ptr %own, i64 1 acquire
  %busy = icmp ne i64 %was, 0
  br i1 %busy, label %seek, label %run
run:
  %runner = call ptr @field(ptr %table, i64 0)
  %centre = call ptr @field(ptr %table, i64 1)
  %basis = call ptr @field(ptr %table, i64 2)
  %transpose = call ptr @field(ptr %table, i64 3)
  %calls = call ptr @field(ptr %own, i64 1)
  %x = call ptr @field(ptr %own, i64 2)
  %pfound = call ptr @field(ptr %own, i64 3)
  %slopes = call ptr @field(ptr %own, i64 4)
  call double @product(i64 %size, ptr %x, ptr %centre, ptr %basis, ptr %z)
  call void %runner(ptr %calls)
  %zeros = getelementptr double, ptr %centre, i64 %size
  %check = call double @product(i64 %size, ptr %gradient, ptr %zeros, ptr %transpose, ptr %slopes)
  %found = load double, ptr %pfound
  store atomic i64 0, ptr %own release, align 8
  store double %found, ptr %value
  %zero = fmul double %found, 0.0
  %finite = fcmp oeq double %zero, %check
  %status = select i1 %finite, i64 0, i64 3
  ret i64 %status
}"""
_COPY = """
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
define i32 @ENTRY(i64 %size, i64 %same, ptr %from, ptr %to, ptr %table) {
  %bytes = mul i64 %size, 8
  call void @llvm.memcpy.p0.p0.i64(ptr %to, ptr %from, i64 %bytes, i1 0)
  ret i32 0
}"""


class Callback:
    """The log density at x = centre + basis z, and its gradient in z, with nutpie's signatures.

    Each thread takes one of the workspaces, which map x to the value and the gradient.
    """

    def __init__(self, spaces: Sequence[Workspace], centre: np.ndarray, basis: np.ndarray) -> None:
        arrays = [
            np.array(x, float, order="C") for x in (np.r_[centre, 0 * centre], basis, basis.T)
        ]
        words = [address_of(RUNNER), *(x.ctypes.data for x in arrays), len(spaces)]
        for calls, inputs, outputs in spaces:
            words += [0, calls.address, *(x.ctypes.data for x in [*inputs, *outputs])]
        self.size, self.table = len(centre), np.array(words, dtype=np.uint64)
        self.density, self.copy = address_of(_DENSITY), address_of(_COPY)
        self._held = spaces, arrays  # they must live as long as their addresses
