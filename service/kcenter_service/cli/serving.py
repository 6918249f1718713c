# TEMPORARY
from kcenter_service.cli.assign import NearestCenters

Serving = NearestCenters
