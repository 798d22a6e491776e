# The client library and the rampart command.
