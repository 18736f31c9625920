"""The fit of all space-time at once, for data with walls, few sensors or few snapshots.

Each field is a tensor-product B-spline. Gauss-Newton minimises ``|data - u|^2 + w^2 |residual|^2`` over splines and
parameters, with the equation collocated at just enough points to leave the initial and boundary values free. The idea
is that of generalised profiling: Ramsay, Hooker, Campbell and Cao, J. R. Stat. Soc. B 69 (2007).
"""
