"""Who is selected, and how the power is shared: one plan for each `controller.design`."""
