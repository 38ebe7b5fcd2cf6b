TIEROBJ_OBJECTS := $(call objects,$(wildcard shim/c/*.c shim/c/cc/*.c))
TIEROBJ := $(BUILD)/lib/libtierobj.so
LINK_TIEROBJ := -L$(BUILD)/lib -Wl,-rpath,$(abspath $(BUILD)/lib) -ltierobj
TIEROBJ_HEADERS := $(addprefix $(BUILD)/include/,tierobj.h tierobj.hpp tierobj/access.h \
	tierobj/rewritten.h)
GENERATED += $(TIEROBJ_HEADERS)
PRODUCTS += $(TIEROBJ) $(TIEROBJ_HEADERS)
INSTALL_STEPS += install-tierobj

$(TIEROBJ_HEADERS): $(BUILD)/include/%: shim/c/%
	$(call step,COPY)
	$(Q)cp $< $@

$(TIEROBJ_OBJECTS): PART_FLAGS := -ftls-model=initial-exec -fno-semantic-interposition

# Never unloaded, because threads call into it when they exit.
$(TIEROBJ).1: $(TIEROBJ_OBJECTS) $(BUILD)/lib/libtier.a shim/c/libtierobj.sym
	$(call step,LINK)
	$(Q)$(LINK) -shared -Wl,-soname,$(@F),--version-script=shim/c/libtierobj.sym \
		-Wl,--exclude-libs,ALL,-z,nodelete,-Bsymbolic-functions -o $@ \
		$(filter-out %.sym,$^) $(CLIENT_LIBS)

install-tierobj: $(TIEROBJ)
	install -D -m 644 -t $(DESTDIR)$(PREFIX)/include shim/c/tierobj.h shim/c/tierobj.hpp
	install -D -m 644 -t $(DESTDIR)$(PREFIX)/include/tierobj shim/c/tierobj/*.h
	install -D -m 644 $(TIEROBJ).1 $(DESTDIR)$(LIBDIR)/libtierobj.so.1
	ln -sf libtierobj.so.1 $(DESTDIR)$(LIBDIR)/libtierobj.so
	$(call install_template,shim/c/tierobj.pc.in,$(DESTDIR)$(LIBDIR)/pkgconfig/tierobj.pc)

include tests/tierobj/programs.mk
