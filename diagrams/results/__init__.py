"""What runs and studies give back: records, measures, plots, saving and loading."""
