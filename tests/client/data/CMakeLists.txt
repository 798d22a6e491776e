rampart_test(client/data rampart_data)
