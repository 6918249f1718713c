# TEMPORARY
from kcenter_service.records.layout import expand_ranges as expand_ranges
