"""A line of four switches, a - b - c - d, whose latencies are easy to work out by hand."""

from tests.placement.support import MARKUP

LINE = "source,target,latency_ms\na,b,10\nb,c,30\nc,d,20\n"
AWKWARD_LINE = LINE.replace("\nc,d,", '\nc,"{}",'.format(MARKUP.replace('"', '""')))
"""The same, with markup as the name of d."""

# A flow takes twice the way to its site, and twice the way from there to the farthest later switch.
WITH_BOTH = [(20 + 80 + 120) / 3, 20 + (0 + 80 + 120) / 3, 40 + (120 + 100 + 0) / 3, (120 + 100 + 40) / 3]
"""Each switch's mean, with controllers at a and d."""
WITHOUT_A = [120 + (100 + 100 + 100) / 3, 100 + (120 + 40 + 40) / 3]
"""Those of a and b, when d serves them."""
WITHOUT_D = [80 + (20 + 20 + 120) / 3, 120 + (80 + 80 + 80) / 3]
