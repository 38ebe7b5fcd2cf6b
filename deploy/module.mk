UNIT_DIR ?= $(PREFIX)/lib/systemd/system
SHARE = $(DESTDIR)$(PREFIX)/share
INSTALL_STEPS += install-programs install-libtier install-manual

# $(call install_template,SOURCE,TARGET)
install_template = install -d $(dir $(2)) && \
	sed 's|@PREFIX@|$(PREFIX)|g; s|@LIBDIR@|$(LIBDIR)|g; s|@VERSION@|$(VERSION)|g' $(1) >$(2) && \
	chmod 644 $(2)

install-programs: $(BUILD)/bin/tierd $(BUILD)/bin/tierctl
	install -D -t $(DESTDIR)$(PREFIX)/bin $^
	$(call install_template,deploy/systemd/tierd.service.in,$(DESTDIR)$(UNIT_DIR)/tierd.service)
	install -D -m 644 deploy/systemd/tierd.sysusers $(DESTDIR)$(PREFIX)/lib/sysusers.d/tierd.conf
	install -D -m 644 deploy/completion/tierctl.bash $(SHARE)/bash-completion/completions/tierctl
	install -D -m 644 -t $(SHARE)/tierd deploy/tierd.conf deploy/prometheus/*
	install -m 644 $(BUILD)/gen/descriptors.pb $(SHARE)/tierd/api.protoset

install-libtier: $(BUILD)/lib/libtier.so
	install -D -m 644 client/tier.h $(DESTDIR)$(PREFIX)/include/tier.h
	install -D -m 644 $<.1 $(DESTDIR)$(LIBDIR)/libtier.so.1
	ln -sf libtier.so.1 $(DESTDIR)$(LIBDIR)/libtier.so
	$(call install_template,deploy/tier.pc.in,$(DESTDIR)$(LIBDIR)/pkgconfig/tier.pc)
	install -D -m 644 -t $(DESTDIR)$(PREFIX)/include/tierd/v1 proto/tierd/v1/*.proto

install-manual: $(BUILD)/bin/tierctl
	deploy/man/from-help $< $(SHARE)/man/man1
	$(call install_template,deploy/man/tierd.8.in,$(SHARE)/man/man8/tierd.8)
	$(call install_template,deploy/man/tierd.conf.5.in,$(SHARE)/man/man5/tierd.conf.5)

.PHONY: refresh-linker-cache deb rpm test-release test-this-release freeze-interface

install: refresh-linker-cache

refresh-linker-cache: install-libtier install-tierobj
	$(if $(DESTDIR),,@test ! -w /etc/ld.so.cache || /sbin/ldconfig)

deb:
	@deploy/install-deps build deb
	deploy/build-deb $(VERSION) $(BUILD)/deb $(JOBS)

rpm:
	@deploy/install-deps build rpm
	deploy/build-rpm $(VERSION) $(BUILD)/rpm $(RPM_FLAGS)

DEBIAN_RELEASES := bookworm trixie
THIS_RELEASE = $(shell sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)

# Needs root and Debian's archive, and takes minutes, so it is not part of `make test`.
test-release: test-this-release
	for suite in $(filter-out $(THIS_RELEASE),$(DEBIAN_RELEASES)); do \
		tests/ops/in-debian $$suite make test-this-release || exit 1; done

test-this-release: deb
	@deploy/install-deps guest test release
	@$(MAKE) -j$(JOBS) test-programs
	tests/ops/prepare-release $(BUILD) $(JOBS)
	$(PYTHON) -m pytest tests/ops/check_release.py $(PYTEST_FLAGS)

# At a release: from now on the tests refuse to lose any part of today's interface.
freeze-interface: all $(BUILD)/tests/holder $(BUILD)/tests/clients/reporter
	PYTHONPATH=tests $(PYTHON) -m ops.interface >$(BUILD)/interface.txt
	cp $(BUILD)/interface.txt tests/ops/released-interface.txt
