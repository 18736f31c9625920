"""Solve an equation on a line from its initial and boundary conditions, by the method of lines on SUNDIALS IDA.

``model.build_model`` does the algebra once. ``solver.solve`` then predicts the observations for given values of the
unknowns, at a resolution that ``refinement.resolve`` chooses to meet a tolerance. ODEs are the case with no mesh, and
steady problems the case with no time.
"""
