"""The steps that several methods use: pyramid, filters, spikes, flux and error bars."""

from lbpcore._api import kernel_importer

__getattr__ = kernel_importer(__name__)
