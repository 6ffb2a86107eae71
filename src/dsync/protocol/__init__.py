"""The two roles, `sender` and `receiver`, and the `planning` that both consult.

Neither role imports the other. What both must compute alike lies in the modules beside them.
"""
