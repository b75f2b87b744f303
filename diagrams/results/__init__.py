"""What runs and studies return, and how it is measured, judged, plotted and saved."""
