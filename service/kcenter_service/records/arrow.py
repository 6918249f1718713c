# TEMPORARY
from kcenter_service.records.arrow_format import ArrowColumn as ArrowColumn
