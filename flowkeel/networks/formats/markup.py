"""GraphML, and SNDlib's XML."""

import io
import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from flowkeel.networks.formats import sndlib
from flowkeel.networks.formats.builder import MAX_DEPTH, Builder


def parse(text: str, builder: Builder) -> Element:
    """The root, with every tag in lower case and out of its namespace."""
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", text)  # it is decoded already, whatever that declares
    depth, element = 0, Element("")
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise builder.too_deep()
            element.tag = element.tag.rpartition("}")[2].lower()
    except ParseError as error:
        raise builder.error(f"the XML is broken or cut short: {error}") from None
    except DefusedXmlException:
        raise builder.error("it declares XML entities, which are not read; write their text out") from None
    return element


def _graphml(root: Element, builder: Builder) -> None:
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in root.findall("key")}

    def attributes(element: Element) -> dict[str, str]:
        found = dict(defaults[element.tag])
        if drawn_label := element.findtext("data//nodelabel"):  # yEd
            found["label"] = drawn_label
        for data in element.findall("data"):
            if data.text and data.text.strip():
                found[names.get(data.get("key"), data.get("key", ""))] = data.text
        return found

    defaults = {
        tag: {
            names[key.get("id")]: value
            for key in root.findall("key")
            if key.get("for", "all") in (tag, "all") and (value := key.findtext("default"))
        }
        for tag in ("node", "edge")
    }
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise builder.error(f"it holds {len(graphs)} graphs; give a file with one")
    if graphs[0].find(".//hyperedge") is not None:
        raise builder.error("it has a <hyperedge>; write that as a node with links")
    builder.directed = graphs[0].get("edgedefault") == "directed"
    for node in graphs[0].iter("node"):
        builder.node(node.get("id"), attributes(node))
    for edge in graphs[0].iter("edge"):
        builder.link(edge.get("source"), edge.get("target"), attributes(edge))
    groups = (
        node
        for node in graphs[0].iter("node")
        if node.find("graph") is not None or node.get("yfiles.foldertype")
    )
    builder.drop_unlinked(group.get("id") for group in groups)


def _sndlib(root: Element, builder: Builder) -> None:
    nodes = [
        (node.get("id", ""), node.findtext("coordinates/x"), node.findtext("coordinates/y"))
        for node in root.iterfind("networkstructure/nodes/node")
    ]
    sndlib.add_nodes(
        nodes, root.find("networkstructure/nodes[@coordinatesType='pixel']") is not None, builder
    )
    for link in root.iterfind("networkstructure/links/link"):
        modules = (
            link.findtext("preinstalledmodule/capacity"),
            link.findtext("additionalmodules/addmodule/capacity"),
        )
        builder.link(
            link.findtext("source", "").strip(),
            link.findtext("target", "").strip(),
            sndlib.capacity(*modules),
        )


def read(text: str, builder: Builder) -> None:
    """Read an XML file as GraphML or as SNDlib, whichever its root element says."""
    root = parse(text, builder)
    if root.tag not in ("graphml", "network"):
        raise builder.error(f"this is no topology file: its root is <{root.tag}>, not GraphML's or SNDlib's")
    builder.extras["format"] = "GraphML" if root.tag == "graphml" else "SNDlib XML"
    (_graphml if root.tag == "graphml" else _sndlib)(root, builder)
