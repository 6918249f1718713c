// The API's page. Swagger UI's validator is another site, so it is off.

window.SwaggerUIBundle({ url: "openapi.json", dom_id: "#api", validatorUrl: null });
