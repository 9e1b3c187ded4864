"""twoloop"""
