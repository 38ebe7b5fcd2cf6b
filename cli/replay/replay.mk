CLI_LIBS += -lz -llzma -lzstd -lnuma
