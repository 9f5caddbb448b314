"""PV and load of every site, from models that all sites share."""
