"""The simulation tables of Caron, Baio and Manolopoulou, rerun beside the published figures."""
