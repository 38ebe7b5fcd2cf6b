TIEROBJ_CC := $(BUILD)/bin/tierobj-cc
TIEROBJ_CC_OBJECTS := $(call objects,$(wildcard shim/compiler/*.c))
# The newest that is installed.
ifeq ($(origin LLVM_PREFIX),undefined)
LLVM_PREFIX := $(patsubst %/include/clang-c/Index.h,%,$(lastword $(shell printf '%s\n' \
	$(wildcard /usr/include/clang-c/Index.h /usr/lib*/llvm*/include/clang-c/Index.h) | sort -V)))
endif
ifneq ($(wildcard $(LLVM_PREFIX)/include/clang-c/Index.h),)
PRODUCTS += $(TIEROBJ_CC) $(BUILD)/examples/store-tierobj
INSTALL_STEPS += install-tierobj-cc
else
PRODUCTS += without-tierobj-cc
endif
TIDY_FLAGS += -idirafter $(LLVM_PREFIX)/include

$(TIEROBJ_CC_OBJECTS): PART_FLAGS := -idirafter $(LLVM_PREFIX)/include

# It finds the runtime and its headers in ../lib and ../include.
$(TIEROBJ_CC): $(TIEROBJ_CC_OBJECTS) $(call objects,common/alloc.c) | $(TIEROBJ) $(TIEROBJ_HEADERS)
	$(call step,LINK)
	$(Q)$(LINK) -o $@ $^ -L$(LLVM_PREFIX)/lib -lclang

install-tierobj-cc: $(TIEROBJ_CC) install-tierobj
	install -D $< $(DESTDIR)$(PREFIX)/bin/tierobj-cc
	$(call install_template,deploy/man/tierobj-cc.1.in,$(SHARE)/man/man1/tierobj-cc.1)

.PHONY: without-tierobj-cc
without-tierobj-cc:
	@echo "No libclang with headers: no tierobj-cc" >&2

# The example store, twice from the same source.
STORE_SOURCES := $(wildcard shim/c/examples/store/*.c)
STORE_FLAGS = -std=gnu11 -D_GNU_SOURCE $(WARNINGS) -pthread $(SANITIZER) $(CPPFLAGS) $(CFLAGS) \
	$(LDFLAGS)
PRODUCTS += $(BUILD)/examples/store-malloc

$(BUILD)/examples/store-malloc: $(wildcard shim/c/examples/store/*)
	$(call step,CC)
	$(Q)$(CC) $(STORE_FLAGS) -o $@ $(STORE_SOURCES) -lm

$(BUILD)/examples/store-tierobj: $(wildcard shim/c/examples/store/*) $(TIEROBJ_CC) $(TIEROBJ_HEADERS)
	$(call step,CC)
	$(Q)TIEROBJ_CC='$(CC)' $(TIEROBJ_CC) $(STORE_FLAGS) -o $@ $(STORE_SOURCES) -lm
