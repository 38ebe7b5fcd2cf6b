CLI_LIBS += -lz -lnuma
