// Starts Swagger UI, without the badge that would send the schema's address to a public validator.

SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", validatorUrl: null });
