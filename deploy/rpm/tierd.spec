# rpmbuild --without compiler, or --without python, leaves that package out.
%bcond_without compiler
%bcond_without python

Name:           tierd
Version:        0.1.0
Release:        1%{?dist}
Summary:        Memory-tiering service
License:        Apache-2.0
Source0:        tierd-%{version}.tar.gz
ExclusiveArch:  x86_64

BuildRequires:  make gcc glibc-devel pkgconf-pkg-config systemd-rpm-macros protobuf-compiler
BuildRequires:  protobuf-c-compiler protobuf-c-devel grpc-devel libnghttp2-devel numactl-devel
BuildRequires:  sqlite-devel zydis-devel inih-devel jansson-devel zlib-devel xz-devel libzstd-devel
BuildRequires:  systemd-devel libmicrohttpd-devel ncurses-devel libpfm-devel
%if %{with compiler}
BuildRequires:  clang-devel
%endif
%if %{with python}
BuildRequires:  python3-devel
%endif
Requires(pre):  systemd

# Where the distribution's own macros are absent.
%{!?_unitdir: %global _unitdir %{_prefix}/lib/systemd/system}
%{!?python3_sitearch: %global python3_sitearch %(python3 -c 'import sysconfig; print(sysconfig.get_path("platlib", "posix_prefix", {"platbase": "/usr"}))')}

%global settings PREFIX=%{_prefix} LIBDIR=%{_libdir} UNIT_DIR=%{_unitdir} PYTHON_SITE=%{python3_sitearch} PYTHONS=%{?with_python:/usr/bin/python3} %{!?with_compiler:LLVM_PREFIX=/none} %{?objects:BUILD=%{objects}}

%description
tierd keeps the memory that matters in DRAM and moves the rest to CXL memory,
a slow NUMA node or swap, by each workload's QoS class. This package holds the
server and its command-line client, tierctl.

%package libs
Summary:        Client library and object runtime of tierd

%description libs
libtier lets a C program set QoS classes in tierd and report which of its
memory is in use. libtierobj regroups a C program's objects while it runs.

%package devel
Summary:        Development files for tierd
Requires:       tierd-libs%{?_isa} = %{version}-%{release}

%description devel
The headers and pkg-config files of libtier and libtierobj, and the protocol
buffer definitions of tierd's gRPC API.

%if %{with compiler}
%package -n tierobj-cc
Summary:        Compiler wrapper for tierd's object runtime
Requires:       tierd-devel%{?_isa} = %{version}-%{release}
Requires:       gcc

%description -n tierobj-cc
tierobj-cc stands in for cc, and has libtierobj manage the objects behind
annotated pointers.
%endif

%if %{with python}
%package -n python3-tierd
Summary:        Python module for tierd

%description -n python3-tierd
The module finds the hot and cold objects of a running Python program and
reports their pages to tierd.
%endif

%prep
%setup -q

%build
%{?set_build_flags}
%make_build %{settings}

%install
%make_install %{settings}
chmod 755 %{buildroot}%{_libdir}/libtier*.so.1
install -D -m 644 deploy/tierd.conf %{buildroot}%{_sysconfdir}/tierd/tierd.conf

%pre
echo 'g tierd -' | systemd-sysusers --replace=%{_prefix}/lib/sysusers.d/tierd.conf -

%post
%{?systemd_post:%systemd_post tierd.service}

%preun
%{?systemd_preun:%systemd_preun tierd.service}

%postun
%{?systemd_postun_with_restart:%systemd_postun_with_restart tierd.service}

%files
%license LICENSE
%doc README.md docs
%dir %{_sysconfdir}/tierd
%config(noreplace) %{_sysconfdir}/tierd/tierd.conf
%{_bindir}/tierd
%{_bindir}/tierctl
%{_unitdir}/tierd.service
%{_prefix}/lib/sysusers.d/tierd.conf
%{_datadir}/bash-completion/completions/tierctl
%{_datadir}/tierd
%{_mandir}/man*/tierctl*
%{_mandir}/man*/tierd*

%files libs
%license LICENSE
%{_libdir}/libtier*.so.1

%files devel
%{_includedir}/tier*
%{_libdir}/libtier*.so
%{_libdir}/pkgconfig/tier*.pc

%if %{with compiler}
%files -n tierobj-cc
%{_bindir}/tierobj-cc
%{_mandir}/man1/tierobj-cc.1*
%endif

%if %{with python}
%files -n python3-tierd
%{python3_sitearch}/*
%endif
