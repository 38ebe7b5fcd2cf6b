SERVER_LIBS += -lzstd
