"""Any circuit, on its sparse admittance matrix."""
