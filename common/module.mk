COMMON_OBJECTS := $(call objects,$(wildcard common/*.c))
