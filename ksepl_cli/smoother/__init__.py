"""The fit of all space-time at once, for data with boundaries, few sensors or few snapshots.

Each field is a tensor-product B-spline. Gauss-Newton minimises ``|data - u|^2 + w^2 |residual|^2`` over splines and
parameters, with the equation collocated at just enough points to leave the initial and boundary values free. The idea
is that of generalised profiling: Ramsay, Hooker, Campbell and Cao, J. R. Stat. Soc. B 69 (2007).

Start reading at ``search.search``. ``setup`` makes its arguments, ``state`` holds its result, ``system`` lists the rows
of the least-squares problem, and ``gauss_newton`` minimises them.
"""
