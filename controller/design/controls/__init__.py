"""The gains and the scaling of each kind of control, at any SNR and for no given channel."""
