"""One small network in each format, and the means to load such text."""

from topologies.load import load_network

GML = """Creator "a drawing tool"
graph [
  label "Alps &amp; more"
  # Two nodes share a label, and one has no coordinates.
  node [ id 0 label "Zürich" Longitude 8.55 Latitude 47.37 ]
  node [ id 1 label "Genève" Longitude 6.15 Latitude 46.2 graphics [ x 1 ] ]
  node [ id 2 label "Hub [a]" ]
  node [ id 3 label "Hub [a]" ]
  edge [ source 0 target 1 LinkSpeedRaw 2500000000.0 LinkLabel "slow 1 Mbps" ]
  edge [ source 0 target 1 LinkLabel "45 Mbps DS-3" ]
  edge [ source 1 target 2 ]
  edge [ source 3 target 3 ]
]
"""
GRAPHML = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="n" for="all" attr.name="label"/>
  <key id="x" for="node" attr.name="Longitude"/><key id="y" for="node" attr.name="Latitude"/>
  <key id="r" for="edge" attr.name="LinkSpeedRaw"/><key id="l" for="edge" attr.name="LinkLabel"/>
  <graph edgedefault="undirected">
    <data key="n">Alps &amp; more</data>
    <node id="0"><data key="n">Zürich</data><data key="x">8.55</data><data key="y">47.37</data></node>
    <node id="1"><data key="n">Genève</data><data key="x">6.15</data><data key="y">46.2</data></node>
    <node id="2"><data key="n">Hub [a]</data></node>
    <node id="3"><data key="n">Hub [a]</data></node>
    <edge source="0" target="1"><data key="r">2500000000.0</data></edge>
    <edge source="0" target="1"><data key="l">45 Mbps DS-3</data></edge>
    <edge source="1" target="2"/>
    <edge source="3" target="3"/>
  </graph>
</graphml>
"""
SNDLIB = """?SNDlib native format; type: network; version: 1.0
NODES (
  Köln ( 6.96 50.94 )
  Bonn ( 7.10 50.73 )  # the old capital
  Trier
)
LINKS (
  L1 ( Köln Bonn ) 155.00 0.00 2.00 0.00 ( 622.00 10.00 )
  L2 ( Bonn Trier ) 0.00 0.00 3.00 0.00 ( 40.00 1.00 160.00 3.00 )
)
DEMANDS (
  D1 ( Köln Trier ) 1 5.00 UNLIMITED
  D2 ( Köln Trier ) 1 2.50 UNLIMITED
  D3 ( Bonn Trier ) 1 0.00 UNLIMITED
)
ADMISSIBLE_PATHS (
)
"""
SNDLIB_XML = """<?xml version="1.0"?>
<network xmlns="http://sndlib.zib.de/network">
 <meta><unit>GBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="pixel">
   <node id="Köln"><coordinates><x>1</x><y>2</y></coordinates></node><node id="Bonn"/>
  </nodes>
  <links><link id="L1"><source>Köln</source><target>Bonn</target>
   <preInstalledModule><capacity>2.5</capacity></preInstalledModule></link></links>
 </networkStructure>
 <demands><demand id="D1"><source>Bonn</source><target>Köln</target><demandValue> 0.5 </demandValue></demand>
 </demands>
</network>
"""
STEINLIB = """33D32945 STP File, STP Format Version 1.0
SECTION Graph
Nodes 3
Edges 2
E 1 2 7
E 2 3 4
END
SECTION Terminals
Terminals 3
T 1
T 2
T 3
Root 2
END
EOF
"""
YAML = """name: Nordics
nodes: [{id: NO}, {id: 010}, {id: Malmö, flow_table: 1000}]
links:
  - &fast {source: NO, target: 010, capacity_mbps: 1e3, delay_ms: 1.5}
  - {<<: *fast, target: Malmö, delay_ms: ~}
"""
FILES = {
    "net.gml": GML,
    "net.graphml": GRAPHML,
    "net.txt": SNDLIB,
    "net.xml": SNDLIB_XML,
    "net.stp": STEINLIB,
    "net.yaml": YAML,
}


def saved(folder, name, text, encoding="utf-8", newline="\n"):
    path = folder / name
    path.write_text(text, encoding, newline=newline)
    return path


def loaded(folder, name, text=None):
    return load_network(saved(folder, name, FILES[name] if text is None else text))
