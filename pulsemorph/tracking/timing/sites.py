"""Telescopes: the site codes of timing programs, and rough places on the Earth."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Site:
    """`code` is known to both tempo2 and PINT. Degrees to 0.01 give the velocity to 0.1 m/s."""

    code: str
    longitude: float
    latitude: float
    aliases: str = ""
    caveat: str = ""  # for whoever reads its TOAs


_OOTY = (
    "Older versions of tempo2 reject the site code 'ort'. Update tempo2, or add the line "
    "'1442712.95 6087044.73 1251052.35 ORT ort' to its observatories.dat."
)

# The one-character aliases are tempo's codes, which Timer headers hold.
_SITES = (
    Site("arecibo", -66.75, 18.34, "ao 3"),
    Site("ata", -121.47, 40.82, "hcro"),
    Site("atca", 149.58, -30.31, "narrabri"),
    Site("chime", -119.62, 49.32, "ch y"),
    Site("effelsberg", 6.88, 50.52, "eff ef g"),
    Site("fast", 106.86, 25.65, "fa k"),
    Site("gb140", -79.84, 38.44, "nrao140"),
    Site("gbt", -79.84, 38.43, "greenbank gb 1"),
    Site("gmrt", 74.05, 19.09, "ugmrt gm r"),
    Site("hart", 27.69, -25.89, "hartebeesthoek hartrao"),
    Site("hobart", 147.44, -42.80, "hob ho 4"),
    Site("iar1", -58.14, -34.87),
    Site("iar2", -58.14, -34.87),
    Site("jodrell", -2.31, 53.24, "jodrellbank lovell jb jbo 8"),
    Site("lofar", 6.87, 52.92, "lf t"),
    Site("lwa1", -107.63, 34.07, "lwa lw x"),
    Site("lwasv", -106.88, 34.35),
    Site("meerkat", 21.44, -30.71, "mk m"),
    Site("most", 149.42, -35.37, "molonglo utmost mo e"),
    Site("mwa", 116.67, -26.70, "mw u"),
    Site("nancay", 2.20, 47.37, "nançay nrt ncy nc f"),
    Site("nanshan", 87.18, 43.47, "urumqi"),
    Site("ncyobs", 2.20, 47.37, "nuppi"),
    Site("nenufar", 2.19, 47.38),
    Site("ort", 76.67, 11.38, "ooty", _OOTY),
    Site("parkes", 148.26, -33.00, "murriyang pks pk 7"),
    Site("shao", 121.14, 31.09, "tianma tmrt"),
    Site("srt", 9.25, 39.49, "sardinia sr z"),
    Site("tid43", 148.98, -35.40, "dss43"),
    Site("vla", -107.62, 34.08, "jvla evla vl 6"),
    Site("wsrt", 6.63, 52.92, "westerbork ws i"),
)
# LOFAR's international stations. Each has a code for each of its fields of antennas too.
_STATIONS = tuple(
    Site(code + field, longitude, latitude, alias + field)
    for code, longitude, latitude, alias in (
        ("de601", 6.88, 50.52, "eflfr"),
        ("de602", 11.29, 48.50, "uwlfr"),
        ("de603", 11.71, 50.98, "tblfr"),
        ("de604", 13.02, 52.44, "polfr"),
        ("de605", 6.42, 50.90, "julfr"),
        ("fr606", 2.19, 47.38, "frlfr"),
        ("se607", 11.93, 57.40, "onlfr"),
        ("uk608", -1.43, 51.14, "uklfr"),
        ("de609", 9.97, 53.70, "ndlfr"),
        ("fi609", 20.76, 69.07, "filfr"),
    )
    for field in ("", "hba", "lba", "lbh")
)
_BY_NAME = {
    name: site for site in _SITES + _STATIONS for name in (site.code, *site.aliases.split())
}


def find_site(telescope: str | None) -> Site | None:
    """The site of this name, whatever its case and punctuation, or None if it is unknown."""
    return _BY_NAME.get("".join(filter(str.isalnum, (telescope or "").lower())))
