"""Write worked solutions as LaTeX files in the current folder."""

import symopt as so

solutions = {
    "newton": so.Objective("x^2/2 - x^3/3").derive("newton", x0=2, steps=3),
    "heavy_ball": so.Objective("(x^2 + y^2/100)/2").derive("heavy_ball"),
    "local_theorem": so.guarantee(so.minimize("x^2/2 - x^3/3", 0.2, "newton", digits=40)),
    "definiteness": so.definiteness("2 -1 0; -1 2 -1; 0 -1 2"),
    "ellipse": so.quadratic_form("5x^2 + 8xy + 5y^2"),
    "power_method": so.eigen("2 -1 0; -1 2 -1; 0 -1 2", "power"),
}
for name, solution in solutions.items():
    solution.save(f"{name}.tex")  # a whole document; .pdf runs LaTeX too

# A fragment, to paste into notes of your own.
print(solutions["newton"].latex())
