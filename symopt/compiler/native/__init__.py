"""Machine code for a tape, through LLVM. Nothing here imports llvmlite until a kernel is compiled."""
