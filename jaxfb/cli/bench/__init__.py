"""`jaxfb bench`: what it measures, the runs that it is compared with, and its report.

Each file in `references/` is one that `jaxfb bench --out` wrote on a quiet machine, and every report shows it.

May import: everything.
"""
