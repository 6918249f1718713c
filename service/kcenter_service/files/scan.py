# TEMPORARY
from kcenter_service.files.reader import ScannedChunk as ScannedChunk
