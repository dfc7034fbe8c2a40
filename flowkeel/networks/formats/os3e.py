"""Internet2's OS3E network: 34 cities and 42 links.

The map is Internet2's. The cities' positions are those of Heller, Sherwood and McKeown, "The Controller
Placement Problem" (HotSDN 2012), and their order, which breaks ties, is the POCO tool's.
"""

from itertools import pairwise

from flowkeel.networks.formats.builder import Builder

_LATITUDE_LONGITUDE = {
    "Sunnyvale, CA": (37.371612, -122.038258),
    "Nashville": (36.167783, -86.778365),
    "Raleigh, NC": (35.78551, -78.642669),
    "Chicago": (41.88415, -87.632409),
    "El Paso, TX": (31.759165, -106.487494),
    "Denver": (39.74001, -104.992259),
    "Dallas": (32.778155, -96.795404),
    "Louisville": (38.25486, -85.766404),
    "Vancouver": (49.26044, -123.114034),
    "Washington DC": (38.89037, -77.031959),
    "Indianapolis": (39.76691, -86.149964),
    "Pittsburgh": (40.438335, -79.997459),
    "Baton Rouge": (30.443335, -91.186994),
    "Albuquerque": (35.08418, -106.648639),
    "Los Angeles": (34.05349, -118.245319),
    "Atlanta": (33.748315, -84.391109),
    "Memphis": (35.14968, -90.048929),
    "Jacksonville": (30.33138, -81.655799),
    "Miami": (25.728985, -80.237419),
    "Kansas City, MO": (39.10296, -94.583062),
    "Missoula": (46.87278, -113.996234),
    "Philadelphia": (39.95227, -75.162369),
    "Tucson": (32.221553, -110.969754),
    "Buffalo": (42.88544, -78.878464),
    "Houston": (29.76045, -95.369784),
    "Boston": (42.358635, -71.056699),
    "Minneapolis": (44.979035, -93.264929),
    "New York": (40.71455, -74.007124),
    "Salt Lake City": (40.759505, -111.888229),
    "Cleveland": (41.504365, -81.690459),
    "Jackson, MS": (32.29869, -90.180489),
    "Portland": (45.511795, -122.675629),
    "Seattle": (47.60356, -122.329439),
    "Ashburn, VA": (39.051631, -77.483151),
}

_ROUTES = (
    (
        "Vancouver > Seattle > Portland > Sunnyvale, CA > Los Angeles > Tucson > "
        "El Paso, TX > Houston > Baton Rouge > Jacksonville > Miami"
    ),
    (
        "Seattle > Missoula > Minneapolis > Chicago > Cleveland > Buffalo > "
        "Boston > New York > Philadelphia > Washington DC"
    ),
    ("Cleveland > Pittsburgh > Ashburn, VA > Washington DC > Raleigh, NC > Atlanta > Jacksonville"),
    (
        "Seattle > Salt Lake City > Denver > Kansas City, MO > Chicago > Indianapolis > "
        "Louisville > Nashville > Atlanta"
    ),
    ("Sunnyvale, CA > Salt Lake City > Los Angeles"),
    ("Denver > Albuquerque > El Paso, TX"),
    ("Kansas City, MO > Dallas > Houston > Jackson, MS > Memphis > Nashville"),
)


def read(builder: Builder) -> None:
    """Add OS3E's cities and links."""
    for city, (latitude, longitude) in _LATITUDE_LONGITUDE.items():
        builder.node(city, {"latitude": latitude, "longitude": longitude})
    for route in _ROUTES:
        for a, b in pairwise(route.split(" > ")):
            builder.link(a, b, {})
