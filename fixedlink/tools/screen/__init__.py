"""`fixedlink screen`: where improving the network would pay, and where losing it would hurt."""
