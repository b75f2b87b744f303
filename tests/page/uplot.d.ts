// The types of the module that diagrams/explorer/assets.py makes of the plotting library.
import uPlot from "uplot";

export default uPlot;
