# TEMPORARY
from kcenter_service.cli.reading import BadRowReporter

BadRows = BadRowReporter
