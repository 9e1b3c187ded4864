"""General solvers: conic programmes, CVXPY and Gurobi."""
