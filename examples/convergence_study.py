"""Compare five methods at 400 digits, then study one of your own."""

import symopt as so

equation = so.Equations("sin x = exp(-x)")
print(so.compare(equation, 0.1, ["newton", "halley", "traub", "ostrowski", "jarratt"], digits=400, tol=1e-100))

# Ostrowski's two steps, then a third with the slope from an interpolating cubic.
mine = so.define_method(
    """
    y = x - f(x)/f'(x)
    z = y - f(x)/(f(x) - 2f(y)) * f(y)/f'(x)
    s = 2f[x, z] + f[y, z] - 2f[x, y] + (y - z)(f[x, y] - f'(x))/(y - x)
    z - f(z)/s
    """,
    name="three_step",
)
theory = so.error_equation(mine)
print(f"Order {theory.order} from {theory.evaluations} evaluations, with the constant {theory.leading}")

run = so.solve(equation, 0.1, mine, digits=5000)
print(so.measured_order(run))
print(f"Proved: {so.certify(run).proved}")
