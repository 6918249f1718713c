# TEMPORARY
from kcenter_service.records.decoded import Decoded as Decoded
from kcenter_service.records.decoded import Reject as Reject
