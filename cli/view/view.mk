CLI_LIBS += -lncursesw -ltinfo
