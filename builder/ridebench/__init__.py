"""ridebench"""
