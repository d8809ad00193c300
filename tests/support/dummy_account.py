"""The account that the mock of IBM Quantum accepts. Unlike the mock, it loads under any client."""

TOKEN = "dummy-api-key-0123456789"
CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/0123:4567::"
