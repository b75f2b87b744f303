"""The mathematics that blocks share: certificates, discretisation, integration, basis functions."""
