"""Control charts, their run lengths and their design: no Kafka, no files and no clock."""
