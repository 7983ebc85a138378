window.drawIncidentCharts(document.body, JSON.parse(document.getElementById("charts").textContent));
