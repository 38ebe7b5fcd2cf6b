SERVER_LIBS += -lpfm
