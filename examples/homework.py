"""Derive update formulas for a problem set, and check them on numbers."""

import sympy as sp

import symopt as so

x, y, u, a, b = sp.symbols("x y u a b")

# Newton's map, and where it leads from a start.
for formula, start in [
    (x**2 / 2 - x**3 / 3, 20),
    (x**4 / 4, 1),
    (-sp.sech(x), 0.6),
    (sp.log(sp.exp(2 * x) + sp.exp(-2 * x)), 0.5),
    (sp.sqrt(1 + x**2), 1),
    (x - sp.log(x), 3),
]:
    objective = so.Objective(formula)
    print(f"f = {formula}:  x <- {objective.newton_map()}")
    print(f"  {so.minimize(objective, start, 'newton').message}")

# Square roots, with the parameter kept, and then in fractions.
root = so.Equations(u**2 - a, variables=u)
print(root.newton_map())
print(*so.solve(root, 1, "newton", params={a: 2}, exact=True, max_steps=4).iterates, sep=", ")

# The zig-zag of steepest descent, in closed form.
zig_zag = so.Objective((x**2 + b * y**2) / 2, [x, y]).derive("steepest_descent", x0=(b, 1))
print(list(zig_zag.kth_iterate))
