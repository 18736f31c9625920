"""The method of shooting, for a problem whose initial and boundary conditions are all known.

The model is solved to a tolerance by the method of lines, and fitted by bounded least squares. ``shoot`` (method.py)
takes a ``Task`` (task.py), finds a start (start.py), polishes it while it refines the mesh (refinement.py), and makes
the ``Fit`` (fit.py).
"""
