POLICY_OBJECTS := $(call objects,$(call sources_under,policies))
