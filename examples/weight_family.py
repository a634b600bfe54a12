"""From a typed family to its theorem, its table and its parameter plane. Pass a folder to have them saved there."""

import sys
from pathlib import Path

import symopt as so

family = so.define_method("y = x - f(x)/f'(x); t = f(y)/f(x); y - H(t)f(y)/f'(x)", name="weighted")
theorem = so.error_equation(family)
print(theorem)

# Each of these has H(0) = 1 and H'(0) = 2.
members = {weight: (family, {"H": weight}) for weight in ("1 + 2t", "1/(1 - 2t)", "1/(1 - t)^2", "exp(2t)")}
functions = [("x^3 + 4x^2 - 10", 1.5), ("cos(x) - x", 1)]
table = so.compare(functions, methods=members, digits=500, tol=1e-100, short=True)
print(table)

operator = so.dynamics(family, H="1 + 2t + a t^2")
plane = operator.parameter_plane((-100 - 140j, 180 + 140j), size=100)
print(operator, plane, sep="\n")

if __name__ == "__main__" and Path(sys.argv[-1]).is_dir():
    folder = Path(sys.argv[-1])
    theorem.save(folder / "theorem.tex")
    table.save(folder / "table.tex")
    plane.plot().figure.savefig(folder / "plane.png")
