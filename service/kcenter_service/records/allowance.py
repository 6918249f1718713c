# TEMPORARY
from kcenter_service.records.points import WeightAllowance

Allowance = WeightAllowance
