"""Small PyTensor graphs, and scans of them, as machine code.

A graph is lowered to scalars (`lowering`), differentiated (`adjoint`), split into loops
(`schedule`), written as LLVM IR (`emit`) and loaded (`machine`). `scans` and `fusion` put the
result back into a graph as one Op.
"""
